# A tag that measures ranges to four fixed anchors, and nothing else.
/**:
  ros__parameters:
    motion_model: point  # position and velocity; use rigid_body if there is odometry or an IMU
    world_frame: map
    publish_tf: false
    frequency: 10.0
    # x, y, z, vx, vy, vz. A tag that stays at one height deserves little noise on vz.
    process_noise_covariance: [0.0, 0.0, 0.0, 0.5, 0.5, 0.01]

    # Keep one anchor well out of the others' plane, or the position has a mirror image.
    range0: uwb/anchor0
    range0_anchor: [0.0, 0.0, 2.5]
    range0_variance: 0.04
    range0_bias_variance: 0.04
    range1: uwb/anchor1
    range1_anchor: [10.0, 0.0, 0.3]
    range1_variance: 0.04
    range1_bias_variance: 0.04
    range2: uwb/anchor2
    range2_anchor: [10.0, 8.0, 2.5]
    range2_variance: 0.04
    range2_bias_variance: 0.04
    range3: uwb/anchor3
    range3_anchor: [0.0, 8.0, 0.3]
    range3_variance: 0.04
    range3_bias_variance: 0.04
