"""The template and validation workbooks, and the code that builds them."""
