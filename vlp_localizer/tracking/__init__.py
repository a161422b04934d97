"""Time alignment, transform history and odometry fusion."""
