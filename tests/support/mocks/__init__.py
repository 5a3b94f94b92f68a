"""Batteries and meters on real sockets, written from the facts that public drivers give.

Whoever wrote these had not seen our profiles, and they share no code with `firmware_bridge`, so a wrong
address, sign or word order in a profile fails here. Keep it so: never mend a mock from a profile.
"""
