"""Time and memory, beside other libraries and an earlier release."""
