! Steady-state combustion in a square (MINPACK-2's SSC), by L-BFGS.
!
!     gfortran $(python -m secant flags --fortran-module) combustion.f90 \
!         $(python -m secant flags --libs) -o combustion
program combustion
  use, intrinsic :: iso_c_binding, only: c_double
  use secant
  implicit none

  integer, parameter :: dp = c_double, side = 50
  real(dp), parameter :: lambda = 5, h = 1.0_dp/(side + 1)

  type(secant_optimizer) :: optimizer
  type(secant_result) :: result
  real(dp), pointer, contiguous :: x(:)
  real(dp) :: f, g(side, side)
  integer :: code

  call check(secant_create(optimizer))
  call check(secant_set(optimizer, "method", "auto"))
  call check(secant_set(optimizer, "memory", 7))
  call check(secant_set(optimizer, "gtol", 1e-8_dp))
  call check(secant_start(optimizer, first_guess()))
  do
    code = secant_ask(optimizer, x)
    if (code /= SECANT_OK) exit
    call energy(x, f, g)
    call check(secant_tell(optimizer, f, g))
  end do
  call check(code)

  call check(secant_get_result(optimizer, result))
  print "(a)", result%message
  print "(a, g0)", "f = ", result%f
  print "(a, g0)", "peak = ", maxval(result%x)
  print "(a, g0)", "evaluations = ", result%evaluations
  call secant_destroy(optimizer)
  if (.not. result%success) error stop 1

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code >= 0) return
    print "(2a)", "secant: ", secant_error_message()
    error stop 1
  end subroutine

  function first_guess() result(v)
    real(dp) :: v(side, side)
    integer :: i, j
    do concurrent(i=1:side, j=1:side)
      v(i, j) = lambda/(lambda + 1)*sqrt(h*min(i, j, side + 1 - i, side + 1 - j))
    end do
  end function

  ! The integral of |grad v|**2/2 - lambda*exp(v), with v zero on the boundary.
  subroutine energy(v, f, g)
    real(dp), intent(in) :: v(side, side)
    real(dp), intent(out) :: f, g(side, side)
    real(dp) :: u(0:side + 1, 0:side + 1), heat(side, side)
    u = 0
    u(1:side, 1:side) = v
    g = 4*v - u(:side - 1, 1:side) - u(2:, 1:side) - u(1:side, :side - 1) - u(1:side, 2:)
    heat = lambda*h*h*exp(v)
    f = sum(v*g/2 - heat) - lambda*h*h*(2*side + 1)
    g = g - heat
  end subroutine

end program
