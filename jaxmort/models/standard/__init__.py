"""The textbook models, written as a user would: on `jaxmort.extend` and public kernels alone."""
