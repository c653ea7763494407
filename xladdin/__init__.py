"""volsheet's spreadsheet side: tables, formulas, the add-in and the commands."""
