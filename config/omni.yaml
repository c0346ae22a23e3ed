# A robot with mecanum or omni wheels, or swerve drive. See docs/vehicles.md.
/**:
  ros__parameters:
    vehicle: omni
    odom0: odom  # its sideways speed is fused too
    imu0: imu/data
