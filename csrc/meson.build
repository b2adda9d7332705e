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
  foreach streaming : ['0', '1']
    table = f'secant_kernels_@name@_@streaming@'
    kernels += static_library(
      table,
      'kernels.c',
      c_args: strict_c + flags + [
        '-ffp-contract=fast',
        '-fno-math-errno',
        '-DSECANT_KERNELS=' + table,
        '-DSECANT_STREAMING=' + streaming,
      ],
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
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
