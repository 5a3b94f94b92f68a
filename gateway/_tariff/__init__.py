"""What energy and peaks cost. Money is computed here and nowhere else.

Plain Python, for the control process too:  prices, peaks, grid_fee, demand, usage, invoice and traps.
On arrays, for planner and replay:  rates, peak_arrays, bill, which feeds `invoice`, and statement.
"""
