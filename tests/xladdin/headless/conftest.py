from tests.xladdin.headless.books import toy_formulas  # noqa: F401
