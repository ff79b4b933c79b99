"""Side-by-side benchmarks. Run one with `python -m bench.<name>` on an idle machine."""
