"""Vortices and spectra of saved fields. The ranks share each field, and a job may still be running in the folder."""
