"""What a plant is: materials, units, the plant file and its steady balance."""
