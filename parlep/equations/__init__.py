"""The equations: what users state, and what that becomes on a grid."""
