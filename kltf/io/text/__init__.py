"""From bytes to lines of text, and the delimited text that kltf writes."""
