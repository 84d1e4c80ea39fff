"""Prints the path of one of the benchmarks' data sets, after fetching and converting it."""

import argparse

from benchmarks.data import data
from benchmarks.data.providing import MADE_HERE

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.data", description=__doc__)
    parser.add_argument("name", choices=MADE_HERE)
    print(data(parser.parse_args().name))
