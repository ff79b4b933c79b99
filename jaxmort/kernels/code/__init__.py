"""CoDe 2.1 (Bardoutsos et al. 2018), by bounded Levenberg-Marquardt."""
