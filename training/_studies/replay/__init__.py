"""Playing measured power through the real planner and controller."""
