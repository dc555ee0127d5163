/* The services that the build lists. */
#include "lists.h"
#include "wattloop/service.h"

#define SERVICE(name) extern const Service service_##name;
SERVICE_LIST
#undef SERVICE

#define SERVICE(name) &service_##name,
const Service *const services[] = { SERVICE_LIST NULL };
