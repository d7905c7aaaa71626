"""The Schrödinger family on a spectral grid."""
