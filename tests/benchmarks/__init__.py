"""Speed against QuantLib, and the measured accuracy. Not part of the test run."""
