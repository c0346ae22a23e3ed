# A tag that measures ranges to four fixed anchors, and nothing else. See docs/uwb.md.
/**:
  ros__parameters:
    vehicle: tag  # with odometry or an IMU, name the robot instead: wheeled, aerial, ...
    world_frame: map
    publish_tf: false
    frequency: 10.0

    # One topic, on which each message's frame id names its anchor.
    range0: uwb/range
    # Leave these two out if TF has the anchors. Keep one anchor well out of the others' plane,
    # or the position has a mirror image: range0_side then says which is the real one.
    range0_anchor_frames: [anchor0, anchor1, anchor2, anchor3]
    range0_anchor_positions: [0.0, 0.0, 2.5,
                              10.0, 0.0, 0.3,
                              10.0, 8.0, 2.5,
                              0.0, 8.0, 0.3]

    # With a topic for each anchor, write this for each instead:
    # range0: uwb/anchor0
    # range0_anchor: [0.0, 0.0, 2.5]

    # A sensor_msgs/Range that looks down gives the height:
    # altimeter0: rangefinder
