"""Files of poses: tables of many kinds, RTKLIB's solutions, NMEA and PX4's logs."""
