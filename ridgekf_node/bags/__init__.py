"""Reading, writing and replaying bags. Only this package imports rosbags."""
