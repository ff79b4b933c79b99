"""Work that takes many fits: backtests, the bootstrap, ensembles and sweeps."""
