"""The results folder: digest-named stages, their files, and the manifest that ties them up."""
