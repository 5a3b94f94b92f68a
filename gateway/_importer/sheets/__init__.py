"""From a CSV file or a workbook to a header and rows of cells."""
