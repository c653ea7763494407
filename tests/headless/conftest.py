from tests.headless.books import toy_formulas  # noqa: F401
