"""Serial and CAN links, BMS protocols, coulomb counting and the monitor."""
