"""The process that Excel starts: `python -m xladdin.excel.serve CLSID`.

With no CLSID it loads the formulas and exits, which is how `volsheet doctor` tries it.
"""

import importlib
import os
import sys


def main(arguments: list[str]) -> None:
    # Excel's working directory is often a workbook's folder. Nothing may be loaded from there.
    os.chdir(sys.prefix)
    import xlwings

    importlib.import_module("xladdin.excel.functions")
    if arguments:
        xlwings.serve(*arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
