"""What each rule of the workflow does. Every stage is a module with `run(job)`."""

JOB_FOLDER = "SEMITRIAL_JOB_FOLDER"  # an environment variable
