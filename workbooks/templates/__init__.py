"""The templates. Each module builds the workbook of its own name, with `sheets()`."""
