#pragma once
#include_next <linux/srcu.h>

/* In a module, older headers leave it to the loader to give a domain its name. */
#undef DEFINE_SRCU
#undef DEFINE_STATIC_SRCU
#define DEFINE_SRCU(domain) struct srcu_struct domain = { .dep_map.name = #domain }
#define DEFINE_STATIC_SRCU(domain) static DEFINE_SRCU(domain)

/* A read section belongs to its task here. Nothing defines these two, so they are listed as not modelled. */
int ml_srcu_down_read(struct srcu_struct *domain) __asm("srcu_down_read");
void ml_srcu_up_read(struct srcu_struct *domain, int index) __asm("srcu_up_read");

#define srcu_down_read ml_srcu_down_read
#define srcu_up_read ml_srcu_up_read
