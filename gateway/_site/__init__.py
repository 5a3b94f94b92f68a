"""The site file: one module for each group of sections, and the loader."""
