"""Running kernels: float64, batches over series, threads and devices."""
