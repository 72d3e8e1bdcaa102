"""The parts of the tracker: the line that follows the plant, and the books that it keeps."""
