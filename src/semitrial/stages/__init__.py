"""What each rule of the workflow does. Every stage is a module with `run(job)`."""
