// LBFGS++ with its default line searches, behind the call of peer.h.
#include <LBFGS.h>
#include <LBFGSB.h>

#include <stdexcept>

#include "peer.h"

namespace {

using Vector = Eigen::VectorXd;
using View = Eigen::Map<const Vector>;

template <class Parameters> Parameters without_stopping_tests(const peer_task &task)
{
    Parameters parameters;
    parameters.m = task.memory;
    parameters.epsilon = parameters.epsilon_rel = 0.0;
    parameters.past = 0;
    parameters.max_iterations = task.max_iterations;
    return parameters;
}

int solve(const peer_task &task, Vector &x)
{
    auto objective = [&task](const Vector &point, Vector &g) {
        double value;
        if (task.objective(task.n, point.data(), &value, g.data(), task.data))
            throw std::runtime_error("stopped by the objective");
        return value;
    };
    double f;
    if (task.lower != nullptr) {
        const auto parameters = without_stopping_tests<LBFGSpp::LBFGSBParam<double>>(task);
        const Vector lower = View(task.lower, task.n), upper = View(task.upper, task.n);
        return LBFGSpp::LBFGSBSolver<double>(parameters).minimize(objective, x, f, lower, upper);
    }
    const auto parameters = without_stopping_tests<LBFGSpp::LBFGSParam<double>>(task);
    return LBFGSpp::LBFGSSolver<double>(parameters).minimize(objective, x, f);
}

} // namespace

int peer_solve(const peer_task *task)
{
    Vector x = View(task->x, task->n);
    int iterations;
    try {
        iterations = solve(*task, x);
    } catch (const std::exception &) { // A failed line search ends this way too.
        iterations = -1;
    }
    Eigen::Map<Vector>(task->x, task->n) = x;
    return iterations;
}
