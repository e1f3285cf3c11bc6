"""What all packages use: errors, files, wording, units on display, progress and the sizes of inputs."""
