/* For an umem_odp.c that comes without its neighbours. */
