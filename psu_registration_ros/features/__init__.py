"""From points to matches: voxels, neighbours, normals, FPFH and nearest descriptors."""
