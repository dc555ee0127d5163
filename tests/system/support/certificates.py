"""Certificates for servers that the tests start."""
import subprocess


def certificate(folder, name, names="IP:127.0.0.1", issuer=None, days=2):
    """The paths of a new certificate and its key."""
    paths = folder / f"{name}.pem", folder / f"{name}.key"
    signing = ["-CA", issuer[0], "-CAkey", issuer[1]] if issuer else ["-key", paths[1]]
    request = subprocess.run(
        ["openssl", "req", "-new", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
         "-keyout", paths[1], "-subj", f"/CN={name}", "-addext", f"subjectAltName={names}",
         "-addext", f"basicConstraints=CA:{'FALSE' if issuer else 'TRUE'}"],
        check=True, capture_output=True).stdout
    subprocess.run(["openssl", "x509", "-req", "-copy_extensions", "copy", "-days", str(days),
                    "-out", paths[0], *signing], input=request, check=True, capture_output=True)
    return paths
