#include "path/point_tapes.h"

namespace ipf {

PointTapes::PointTapes(const Problem& problem)
    : step(problem.step_runners()),
      in_state(problem.step_matrices(&TransitionDerivatives::in_state)),
      in_noise(problem.step_matrices(&TransitionDerivatives::in_noise)),
      step_curvature(problem.step_matrices(&TransitionDerivatives::curvature)),
      mixed_curvature(problem.step_matrices(&TransitionDerivatives::mixed_curvature)),
      noise_curvature(problem.step_matrices(&TransitionDerivatives::noise_curvature)),
      observe(problem.runner(problem.model.observe)),
      score(problem.runner(problem.derivatives().score)),
      argument_jacobian(problem.matrix(problem.derivatives().argument_jacobian)),
      information(problem.matrix(problem.derivatives().information)),
      observation_hessian(problem.matrix(problem.derivatives().observation_hessian)) {}

double PointTapes::log_density(const Problem& problem, const int row, const double* state) {
  const Schedule& schedule = problem.schedule;
  double sum = 0;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    double term = 0;
    observe.share(problem.record_inputs(row, record));
    observe.point(state, nullptr, &term);
    sum += term;
  }
  return sum;
}

}  // namespace ipf
