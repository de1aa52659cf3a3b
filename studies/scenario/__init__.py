"""What is played? A scenario holds the network, disturbances, incidents and controllers of a run or a study."""
