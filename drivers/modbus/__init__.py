"""Modbus reads over RTU and TCP, and instruments that are read by a register map."""
