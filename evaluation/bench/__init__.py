"""The benchmarks. Each compares systems within one run, and prints Markdown."""
