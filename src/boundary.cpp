// The part of tessera::compiled for the operators of Laplace and Helmholtz.
#include <tessera/compiled/boundary_instances.hpp>
#include <tessera/compiled/library.hpp>

TESSERA_BOUNDARY_INSTANCES(template, double)
TESSERA_BOUNDARY_INSTANCES(template, std::complex<double>)
