"""The delay of each class under real schedulers, against every packet's kernel timestamps."""
