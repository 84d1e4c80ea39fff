"""`python -m benchmarks.tasks`."""

from benchmarks.tasks.runner import main

if __name__ == "__main__":
    main()
