"""A local worker: runs the tasks on its standard input until that closes."""

import contextlib
import os
import pickle
import sys

from xladdin.headless.batch import tasks


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a stray print must not reach the answers
    with contextlib.suppress(EOFError, pickle.UnpicklingError, BrokenPipeError), answers:
        while True:
            pickle.dump(tasks.run(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    serve()
