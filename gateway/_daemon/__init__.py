"""The live gateway: the control loop, and the services wired around it."""
