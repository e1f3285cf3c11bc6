"""One module or folder for each command that does more than a study's stages."""
