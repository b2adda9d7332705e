strict_c = ['-Wall', '-Wextra', '-Wpedantic', '-Wshadow', '-Wconversion']
if get_option('strict')
  strict_c += '-Werror'
endif

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mfma'],
  }
endif

kernels = []
foreach name, flags : instruction_sets
  kernels += static_library(
    'kernels_' + name,
    'kernels.c',
    c_args: strict_c + flags + ['-ffp-contract=fast', '-fno-math-errno'] + ['-DSECANT_KERNELS=secant_kernels_' + name],
    gnu_symbol_visibility: 'hidden',
  )
endforeach

sweeps = declare_dependency(
  link_with: static_library(
    'sweeps',
    'sweeps.c',
    'pool.c',
    c_args: strict_c,
    link_whole: kernels,
    gnu_symbol_visibility: 'hidden',
  ),
  dependencies: dependency('threads'),
)
csrc = include_directories('.')
