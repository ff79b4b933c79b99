"""One file a model family. A model estimates, names its dynamics and draws a surface."""
