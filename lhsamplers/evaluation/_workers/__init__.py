"""Where tasks run: in this process, in processes of our own, or on an executor."""
