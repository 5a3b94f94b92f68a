"""What energy and peaks cost. Money is computed here and nowhere else.

Plain Python, which the control process may import:  prices, peaks, grid_fee, demand, usage and invoice.
The same on arrays, for planner and replay:  rates, peak_arrays, and bill, which feeds `invoice`.
"""
