// The shared instantiations for one scalar, which the build names.
#include "instances.hpp"

#ifdef TESSERA_TEST_SCALAR
TESSERA_TEST_INSTANCES(template, TESSERA_TEST_SCALAR)
#endif
